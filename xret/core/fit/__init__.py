"""Model fitting: each target's drift and diffusivity from the data, and the tests of its links.

`equations` holds eqs. B.1 and B.2, under a time scheme from `schemes`. `memory` adds the past as
controls, `links` looks at one source at a time, and `pvalues` makes the p-values.
"""
