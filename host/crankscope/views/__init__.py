"""Terminal panels, pages and exported files."""
