"""One HTTP request: its limits, its key, its body and its errors."""
