"""The accelerator as a core of a LiteX SoC, and the C that joins the driver to it."""
