"""Which effect a tool call has, and which paths it reads and writes."""
