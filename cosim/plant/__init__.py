"""What binds a site as a whole: its fuels, its policies, and its grid outages."""
