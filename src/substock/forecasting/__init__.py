"""From dated sales to scenarios of coming demand. docs/forecasting.md describes the method."""
