"""The regulator equations and numerical checks of the method's assumptions."""
