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

  answer <- function() {
    file <- file(file.path(folder, "request"), "rb")
    request <- read_value(file)
    close(file)
    do.call(request[[1]], request[[2]], envir = functions)
  }

  failure <- function(error) {
    called <- conditionCall(error)[[1]]
    where <- if (is.name(called)) paste0("in ", called, "(): ")
    list(error = paste0(where, conditionMessage(error)))
  }

  options(warn = 1)
  input <- file("stdin", "r")
  repeat {
    while (sink.number() > 0) sink()
    cat("done in ", basename(folder), "\n", sep = "")
    flush(stdout())
    if (length(readLines(input, 1)) == 0) break
    result <- tryCatch(answer(), error = failure)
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
