"""Between quotes and risk factors: what each instrument is worth, and how factor moves become money."""
