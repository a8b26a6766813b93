"""The operator's page. The daemon draws each part as HTML, and the browser only puts it in place."""
