"""One file for each kind of asset, stating its physics."""
