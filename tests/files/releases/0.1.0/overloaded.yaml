nodes: [a, {name: b, capacity: 10}]
links: [{from: a, to: b, capacity: 2}]
functions: {f: {}}
services: {s: {chain: [f]}}
demands: [{from: a, to: b, service: s, rate: 3}]
