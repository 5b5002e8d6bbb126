"""Pictures and the HTML report. Reads results and reports; computes nothing new."""
