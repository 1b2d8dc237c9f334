# Rscript run.R JOB.json: compiles a model once, samples it for each seed, and writes the draws and Stan's own timings.
suppressMessages(library(rstan))
job <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
if (file.exists(job$compiled)) {
  compiled <- readRDS(job$compiled)
} else {
  flags <- tempfile()  # the alignment must stay that of the packaged rstan library
  writeLines("CXX14FLAGS = -O3 -march=native -DNDEBUG -DEIGEN_MAX_ALIGN_BYTES=16 -DEIGEN_MALLOC_ALREADY_ALIGNED=1 -fPIC", flags)
  Sys.setenv(R_MAKEVARS_USER = flags)
  seconds <- system.time(model <- stan_model(job$program, boost_lib = "/usr/include"))[["elapsed"]]
  compiled <- list(model = model, seconds = seconds)
  saveRDS(compiled, job$compiled)
}
runs <- lapply(job$seeds, function(seed) {
  fit <- sampling(compiled$model, job$data, chains = job$chains, warmup = job$warm_up, iter = job$warm_up + job$draws,
                  seed = seed, refresh = 0, cores = 1, init_r = 0.5,
                  control = list(metric = if (job$dense) "dense_e" else "diag_e"))
  stopifnot(fit@mode == 0)
  wanted <- intersect(job$names, fit@model_pars)
  list(seconds = sum(get_elapsed_time(fit)), draws = sapply(wanted, function(name) extract(fit, name, FALSE), simplify = FALSE))
})
jsonlite::write_json(list(compile = compiled$seconds, runs = runs), job$output, digits = 10, auto_unbox = TRUE)
