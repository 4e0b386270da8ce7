"""Speed, scale and fidelity, measured beside peers. Run each as `python -m benchmarks.NAME`."""
