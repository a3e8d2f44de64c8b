# Write every data frame of survival and msm in each format, into the folder given.
# Debian installs them as a lazy-load database, so the .rda files are saved again from that,
# with the same data frames together as in the packages' sources.
folder <- commandArgs(trailingOnly = TRUE)[1]
for (package in c("survival", "msm")) {
  items <- data(package = package)$results[, "Item"]
  for (file in unique(sub(".*\\((.*)\\)", "\\1", items))) {
    objects <- new.env()
    data(list = file, package = package, envir = objects)
    save(list = ls(objects), envir = objects, compress = "xz",
         file = file.path(folder, paste0(file, ".rda")))
    for (name in ls(objects)) {
      table <- objects[[name]]
      if (!is.data.frame(table)) next
      path <- function(extension) file.path(folder, paste0(name, ".", extension))
      writeLines(file, path("source"))
      write.csv(table, path("csv"), row.names = FALSE)
      # haven takes some computed NAs for Stata's tagged ones, and refuses them.
      table[] <- lapply(table, function(x) replace(x, is.na(x), NA))
      haven::write_sav(table, path("sav"))
      # Stata and SAS allow no dots in names.
      names(table) <- gsub(".", "_", names(table), fixed = TRUE)
      haven::write_dta(table, path("dta"))
      # haven keeps no value labels in SAS files, so factors go as their text.
      table[] <- lapply(table, function(x) if (is.factor(x)) as.character(x) else x)
      haven::write_xpt(table, path("xpt"), name = "DATA")
      haven::write_sas(table, path("sas7bdat"))
    }
  }
}
