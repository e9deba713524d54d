"""Plugins found through real entry points."""

import pytest

import matchwork as mw
from helpers import numbers, run
from matchwork._registry.registry import registry

OFFERS = """
    import matchwork, matchwork_plugins

    class Triple(matchwork_plugins.Nearest):
        def __init__(self):
            super().__init__(m=3)

    @matchwork.hookimpl
    def matchwork_matchers():
        return {{"{name}": Triple}}
"""

BROKEN = {
    "raises": "raise RuntimeError('boom')",
    "exits": "raise SystemExit(1)",
    "empty": "def matchwork_matchers(): return {}",
    "hook_raises": "import matchwork\n@matchwork.hookimpl\ndef matchwork_matchers(): 1 / 0",
    "hook_misspelt": "import matchwork\n@matchwork.hookimpl\ndef matchwork_matcher(): return {}",
    "hook_returns_list": "import matchwork\n@matchwork.hookimpl\ndef matchwork_matchers(): return [int]",
}


def test_an_installed_plugin_is_listed_and_usable(install, command, table):
    install("extra", OFFERS.format(name="triple"))
    assert "triple  [extra 1.0]" in command("plugins")[1]
    assert numbers(run(table, matcher="triple")) == pytest.approx(numbers(run(table, matcher="nearest(m=3)")))


@pytest.mark.parametrize("source", BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_fails_only_those_who_ask_for_it(install, command, table, source):
    install("a_broken", source)
    install("sound", OFFERS.format(name="triple"))
    assert run(table, matcher="triple").equals(run(table, matcher="nearest(m=3)"))
    with pytest.raises(mw.PluginError, match=r"'a_broken'.*failed to load"):
        run(table, matcher="theirs")
    code, listed, errors = command("plugins")
    assert (code, "triple" in listed, "'a_broken'" in errors) == (0, True, True)


def test_a_name_claimed_twice_must_be_qualified(install, command, table):
    for plugin in ("first", "second"):
        install(plugin, OFFERS.format(name="triple"))
    with pytest.raises(mw.PluginError, match=r"'first\.triple' or 'second\.triple'"):
        run(table, matcher="triple")
    assert '"matcher": "second.triple"' in run(table, matcher="second.triple").attrs["record"]
    assert "Several plugins" in command("plugins")[2]


def test_a_plugin_cannot_displace_a_built_in(install, table):
    before = run(table)
    install("a_rival", OFFERS.format(name="nearest"))
    with pytest.warns(mw.MatchworkWarning, match="plain name means the built-in"):
        assert run(table).identical(before)


def test_a_plugin_keeps_its_name_against_a_later_built_in(install):
    install("earlier", OFFERS.format(name="coverage").replace("_matchers", "_studies"))
    with pytest.warns(mw.MatchworkWarning, match=r"plain name means that of earlier.*'matchwork\.coverage'"):
        assert registry().find("study", "coverage").plugin == "earlier"
    assert registry().find("study", "matchwork.coverage").built_in
