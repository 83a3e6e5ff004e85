"""Pictures, the graph as text, and the report page."""
