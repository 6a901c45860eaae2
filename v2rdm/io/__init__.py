"""The file formats of chemistry and of this package: results, checkpoints, FCIDUMP and XYZ."""
