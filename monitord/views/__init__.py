"""The metrics, the API, the page and the HTML report, and the sentences in them."""
