"""The benchmarks. As a package, they are not hidden by a library that installs one of this name."""
