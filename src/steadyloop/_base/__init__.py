"""What every layer shares: errors, files and the compiler's settings."""
