"""Stage 4: sum the latent states out of the joint density.

| module | does this |
|---|---|
| `twins` | finds the animals that repeat an earlier one, so that their densities need not be written |
| `tabulated` | writes the density of a categorical whose weights a state chooses as one entry of a table |
| `groups` | splits the states into independent groups, usually animals, and finds the groups that are alike |
| `ordering` | chooses the order in which a group's states are summed |
| `schedule` | says at which step each expression gets its value, and how long it must be remembered |
| `branches` | holds the values that the expressions have in each branch of a step |
| `elimination` | runs the forward and the backward pass, which give each group's likelihood |
| `tallies` | rewrites derived nodes, such as N, in terms of what a draw of the states records |
"""
