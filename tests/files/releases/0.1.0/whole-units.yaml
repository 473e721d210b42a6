resources: integer
nodes: [a, {name: b, capacity: 3, cost: [10, 16, 20]}, {name: c, capacity: 5, cost: 9}]
links: [{from: a, to: b, capacity: 5}, {from: b, to: c, capacity: 5, cost: [1, 3, 6]}]
functions: {f: {}}
services: {s: {chain: [f]}}
demands: [{from: a, to: c, service: s, rate: 1.5}, {from: c, to: a, service: s, rate: 0.7}]
