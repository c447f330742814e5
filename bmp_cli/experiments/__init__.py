"""Problems with a known answer, for trying solvers on."""
