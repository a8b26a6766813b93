"""Weather forecasts from Open-Meteo, or a server like it, where the site file asks for them."""
