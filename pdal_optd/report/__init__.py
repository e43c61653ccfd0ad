"""The HTML report and its pictures. Start with page.py, which puts a report together."""
