# Writes formats/: one small table as R and haven save it, with the types that Python cannot write.
# Run it in this folder. It needs the packages haven and bit64.
table <- data.frame(
  w = c(1L, 0L, 0L, 1L), y = c(1.5, NA, -2, 4), name = c("K\u00f6ln", NA, "NA", "b"), flag = c(TRUE, NA, FALSE, TRUE),
  grade = ordered(c("low", "high", NA, "medium"), c("low", "medium", "high")),
  day = as.Date(c("2020-01-31", NA, "1959-12-31", "9999-12-31")),
  moment = as.POSIXct(c("2020-01-31 12:30:00", NA, "2020-07-01 00:00:00", "2021-01-01 00:00:00"), "Europe/Paris"),
  stay = as.difftime(c(1, NA, 36, 0), units = "hours"),
  id = bit64::as.integer64(c("1234567890123456001", NA, "1234567890123456002", "-1")),
  race = haven::labelled_spss(c(1, 2, 9, 1), c(white = 1, black = 2, refused = 9), na_values = 9),
  row.names = c("a", "b", "c", "d")
)
table$scaled <- scale(1:4, FALSE, FALSE)
saveRDS(table, "formats/table.rds", compress = "xz")
other <- tibble::tibble(a = 1:2)
number <- 3
save(table, other, number, file = "formats/several.RData", compress = "bzip2")
plain <- table[c("w", "y", "name", "day")]
plain$y[2] <- haven::tagged_na("A")
haven::write_sas(plain, "formats/table.sas7bdat")
write.table(plain, "formats/table.txt")

# Kinds of R file that need more than the values.
odd <- data.frame(a = 1:3, a = c(4, 5, 6), check.names = FALSE)
odd$midnight <- as.POSIXct(c("2020-01-31", "2020-07-01", NA), "Europe/Berlin")
odd$parts <- as.POSIXlt(c("2020-01-31 14:30:00", "2020-07-01 00:00:00", NA), "Europe/Berlin")
odd$town <- c(rawToChar(as.raw(c(0x5a, 0xfc, 0x72, 0x69, 0x63, 0x68))), "Bern", NA)
odd$place <- factor(odd$town)
odd$answer <- addNA(factor(c("yes", NA, "no")))
odd$follow <- survival::Surv(c(5, 8, 2), c(1, 0, 1))
odd$clock <- hms::hms(hours = c(27, 1, NA))
names(odd)[2] <- "a"
saveRDS(odd, "formats/odd.rds")
small <- data.frame(w = c(1, 0, 1), y = c(2.5, 1, NA))
saveRDS(small, "formats/ascii.rds", ascii = TRUE, compress = FALSE)
helper <- compiler::cmpfun(function(x) x + 1)
model <- lm(y ~ w, small)
store <- new.env()
save(helper, model, store, small, file = "formats/workspace.RData")
saveRDS(model, "formats/model.rds")
