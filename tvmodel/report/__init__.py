"""Reports on a model, its solution and its certificate: text, Markdown, HTML, JSON and plots."""
