"""From a file to columns of text: its lines, their fields, the rows among them, the header."""
