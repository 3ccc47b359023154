"""The one status model, and its wordings."""
