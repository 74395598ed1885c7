"""From the application's geometry to a structure: building and refitting. Start at build.py."""
