"""The tests that `make test` leaves to `make test-slow`, by the start of their names."""

SLOW = (
    # They run a compiler or an emulator many times.
    "compiled/test_law.py",
    "base/test_compiler.py",
    "export/test_build.py",
    "export/test_cortex.py",
    "export/test_fmu_export.py",
    "export/test_learning_c.py",
    "export/test_measured.py",
    "export/test_replay.py",
    "export/test_small.py",
    "simulation/test_fmi.py",
    # They wait for Numba, for a browser or for other processes.
    "analysis/test_assumptions.py",
    "cli/test_assess_command.py",
    "cli/test_check.py",
    "cli/test_inspect.py",
    "cli/test_reproduce.py",
    "cli/test_run.py",
    "report/test_page.py",
    "simulation/test_adapters.py",
    "simulation/test_cues.py",
    "simulation/test_integrator.py",
    "studies/test_sweep.py",
    "test_interface.py::test_files_keys_and_columns",
    # They go through many long runs or logs.
    "logs/test_any_input.py",
    "logs/test_assess.py",
    "logs/test_causes.py",
    "logs/test_promise.py",
    "test_benchmarks.py",
    "test_population.py::test_few_loops",
)
