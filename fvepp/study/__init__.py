"""One module per command: it calls the layers below, and turns their results into JSON."""
