"""From results to text, pages, pictures and exports."""
