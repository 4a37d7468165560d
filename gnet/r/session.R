# Answers the calls of gnet.r.Session. Its arguments are a folder, and the scripts to load.
# All is local, so that a user's file has the global environment to itself.
local({
  folder <- commandArgs(TRUE)[1]
  functions <- new.env(parent = baseenv())
  for (script in commandArgs(TRUE)[-1]) sys.source(script, functions)

  read_value <- function(file) {
    count <- function(n = 1) readBin(file, "integer", n)
    switch(readBin(file, "character"),
      null = NULL,
      text = `Encoding<-`(rawToChar(readBin(file, "raw", count())), "UTF-8"),
      logical = count() == 1,
      list = lapply(seq_len(count()), function(i) read_value(file)),
      table = {
        keys <- read_value(file)
        `names<-`(read_value(file), unlist(keys))
      },
      numbers = {
        shape <- count(count())
        values <- readBin(file, "double", prod(shape))
        if (length(shape) > 1) array(values, shape) else values
      }
    )
  }

  described <- function(condition) {
    called <- conditionCall(condition)[[1]]
    where <- if (is.name(called)) paste0("in ", called, "(): ")
    paste0(where, gsub("\\s+", " ", conditionMessage(condition)))
  }

  # Returns the called function's list, or its error, together with its distinct warnings.
  answer <- function() {
    file <- file(file.path(folder, "request"), "rb")
    request <- read_value(file)
    close(file)
    warned <- character()
    result <- tryCatch(
      withCallingHandlers(
        do.call(request[[1]], request[[2]], envir = functions),
        warning = function(warning) {
          # The user's options may silence warnings, or turn them into errors.
          if (getOption("warn") %in% 0:1) {
            warned <<- utils::head(union(warned, described(warning)), 10)
            tryInvokeRestart("muffleWarning")
          }
        }
      ),
      error = function(error) list(error = described(error))
    )
    c(result, list(warnings = warned))
  }

  # The connection is opened for each request, because a user's code may close all connections.
  has_request <- function() {
    input <- file("stdin", "r")
    on.exit(close(input))
    length(readLines(input, 1)) > 0
  }

  options(warn = 1)
  repeat {
    while (sink.number() > 0) sink()
    cat("done in ", basename(dirname(folder)), "\n", sep = "")
    flush(stdout())
    if (!has_request()) break
    result <- answer()
    for (name in names(result)) {
      value <- result[[name]]
      path <- file.path(folder, name)
      if (is.character(value)) {
        writeLines(enc2utf8(value), paste0(path, ".text"), useBytes = TRUE)
      } else {
        writeBin(as.double(value), paste0(path, ".numbers"))
      }
    }
  }
}, new.env(parent = baseenv()))
