"""What a reader leaves in a table's attrs, to be said only if the column is used. Each maps a column to a value."""

from typing import Any

AMBIGUOUS = "ambiguous_numbers"
"""An example, for a column left as text for want of a decimal mark."""
DECIMAL_COMMAS = "decimal_commas"
"""True, for a column of codes that would be numbers under a decimal comma."""
MISSING_WORDS = "missing_words"
"""The words that were read as missing."""
UNCLEAR_CODES = "unclear_codes"
"""Why a column with value labels was left as numbers."""
VALUE_LABELS = "value_labels"
"""{label: code}, for a 0/1 column."""
CODES = "codes"
"""[code, label] for each value label in the file."""
TITLES = "variable_labels"
"""The variable's label."""
PERIODS = "stata_formats"
"""The program's format, such as Stata's %tm, for a column that was read as dates or spans."""

UNCALCULATED = "#UNCALCULATED!"
"""What stands in a workbook's cell whose formula has no value. It is read as missing."""
HOW_TO_CALCULATE = "Open the workbook in a spreadsheet program, and save it again."
HOW_TO_CHOOSE = (
    "For categories, give categorical= (--categorical). For numbers, value_labels=False (--codes)."
)


class Shared(dict[str, Any]):
    """pandas copies attrs deeply at every step, which is slow for a file's labels."""

    def __deepcopy__(self, memo: object) -> "Shared":
        return self
