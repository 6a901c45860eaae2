"""Files: results, checkpoints, FCIDUMP and XYZ."""
