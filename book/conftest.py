"""Let nbval skip a slider's pictures, as it does others: pixels vary."""


def pytest_collectstart(collector):
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r"image/webp;base64,[\w+/=]+"] = "a frame"
