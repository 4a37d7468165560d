# Runs a user's fit() and predict() for gnet.bench.plugins.r_model.RModel.
user <- globalenv()
fitted <- NULL

load_model <- function(code, name, folder) {
  setwd(folder)
  code <- as.character(code)
  eval(parse(text = code, srcfile = srcfilecopy(name, code), encoding = "UTF-8"), user)
  for (needed in c("fit", "predict")) {
    if (!is.function(user[[needed]])) {
      stop(name, " must define the functions fit(X, y) and predict(model, X), and has no ", needed,
           call. = FALSE)
    }
  }
  list(raw_data = isTRUE(user$raw_data), multi_output = isTRUE(user$multi_output),
       takes_groups = "groups" %in% names(formals(user$fit)))
}

# A list of single numbers or words is what R calls a vector.
simplified <- function(value) {
  if (!is.list(value)) return(value)
  value <- lapply(value, simplified)
  single <- all(lengths(value) == 1) && length(unique(lapply(value, class))) == 1
  if (single && is.null(names(value)) && is.atomic(value[[1]])) unlist(value) else value
}

fit_model <- function(X, y, groups, seed, threads, parameters) {
  # Under any other generator, the processes of mclapply would seed themselves from the clock.
  set.seed(seed, kind = "L'Ecuyer-CMRG", normal.kind = "default", sample.kind = "default")
  options(mc.cores = threads)
  fit <- user$fit
  supplied <- list(seed = seed, threads = threads)
  # Without groups, a function that has no default for them gets NULL.
  if (!is.null(groups)) supplied$groups <- as.integer(groups)
  else if (identical(formals(fit)$groups, quote(expr = ))) supplied["groups"] <- list(NULL)
  supplied <- supplied[setdiff(intersect(names(supplied), names(formals(fit))), names(parameters))]
  arguments <- c(alist(X, y), supplied, lapply(parameters, simplified))
  fitted <<- do.call("fit", arguments)
  list()
}

predict_model <- function(X) {
  predict <- user$predict
  found <- predict(fitted, X)
  if (!is.list(found)) found <- list(mean = found)
  found <- Filter(Negate(is.null), found)
  if (is.null(found[["mean"]]) || !all(names(found) %in% c("mean", "std")) ||
      !all(vapply(found, function(values) is.numeric(values) || all(is.na(values)), NA))) {
    stop("predict() must return numbers: the means, or list(mean = ..., std = ...). It gave ",
         paste0(names(found), " (", vapply(found, function(v) class(v)[1], ""), ")", collapse = ", "),
         call. = FALSE)
  }
  lapply(found, as.double)
}

loaded_versions <- function() {
  added <- Filter(function(name) !identical(utils::packageDescription(name)$Priority, "base"),
                  loadedNamespaces())
  list(names = c("R", added),
       versions = c(format(getRversion()), vapply(added, function(p) format(utils::packageVersion(p)), "")))
}
