"""The public functions: their keywords and contracts. Each sorts its keywords into options, and calls the library."""
