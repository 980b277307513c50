"""USRPs, through the part of UHD's MultiUSRP that release 4.1 already had."""
