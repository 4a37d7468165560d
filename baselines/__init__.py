"""The rival models. Each is one file or folder, registered by an entry point."""
