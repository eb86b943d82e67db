"""The HTML report, and a result's look in a notebook."""
