# A wide-area network of 50 switches, with 30 demands between random pairs.
#
# The nodes and links are what `nsdp import gabriel/50/0 --link-capacity 5` writes: a synthetic Gabriel graph
# from TopoHub (Piotr Jurkiewicz, SoftwareX 24, 2023, doi:10.1016/j.softx.2023.101540; MIT licence).
# The sites, chains and demands are this project's. Ten sites have compute, and the cheap ones fill up.
# Rates are low because one userspace Open vSwitch forwards every hop in the lab.
version: 1
flow_unit: 1 Mbps  # rates and link capacities are in this unit

# A node with no capacity is a plain switch. The positions serve only for drawing.
nodes:
  - {name: R0, dpid: 1, capacity: 3, cost: 1, position: [4.962, 2.602]}
  - {name: R1, dpid: 2, position: [6.376, 2.362]}
  - {name: R2, dpid: 3, position: [4.716, 9.721]}
  - {name: R3, dpid: 4, position: [0.793, 3.119]}
  - {name: R4, dpid: 5, position: [6.771, 0.772]}
  - {name: R5, dpid: 6, capacity: 5, cost: 2, position: [1.482, 8.255]}
  - {name: R6, dpid: 7, position: [9.837, 3.139]}
  - {name: R7, dpid: 8, position: [1.842, 9.742]}
  - {name: R8, dpid: 9, position: [3.257, 6.015]}
  - {name: R9, dpid: 10, position: [6.074, 6.331]}
  - {name: R10, dpid: 11, capacity: 3, cost: 1, position: [9.187, 9.642]}
  - {name: R11, dpid: 12, position: [6.94, 8.251]}
  - {name: R12, dpid: 13, position: [7.958, 6.413]}
  - {name: R13, dpid: 14, position: [4.282, 2.208]}
  - {name: R14, dpid: 15, position: [2.623, 9.314]}
  - {name: R15, dpid: 16, capacity: 5, cost: 2, position: [9.141, 2.651]}
  - {name: R16, dpid: 17, position: [6.933, 4.561]}
  - {name: R17, dpid: 18, position: [2.658, 2.026]}
  - {name: R18, dpid: 19, position: [5.787, 4.074]}
  - {name: R19, dpid: 20, position: [6.245, 6.947]}
  - {name: R20, dpid: 21, capacity: 3, cost: 1, position: [8.217, 8.537]}
  - {name: R21, dpid: 22, position: [6.256, 9.681]}
  - {name: R22, dpid: 23, position: [4.948, 8.884]}
  - {name: R23, dpid: 24, position: [8.172, 8.177]}
  - {name: R24, dpid: 25, position: [1.197, 5.678]}
  - {name: R25, dpid: 26, capacity: 5, cost: 2, position: [5.155, 0.853]}
  - {name: R26, dpid: 27, position: [3.65, 5.135]}
  - {name: R27, dpid: 28, position: [0, 0.002]}
  - {name: R28, dpid: 29, position: [9.823, 8.507]}
  - {name: R29, dpid: 30, position: [2.198, 7.249]}
  - {name: R30, dpid: 31, capacity: 3, cost: 1, position: [0.922, 1.294]}
  - {name: R31, dpid: 32, position: [3.734, 2.395]}
  - {name: R32, dpid: 33, position: [0.271, 5.147]}
  - {name: R33, dpid: 34, position: [9.696, 0.707]}
  - {name: R34, dpid: 35, position: [5.274, 4.613]}
  - {name: R35, dpid: 36, capacity: 5, cost: 2, position: [4.161, 8.211]}
  - {name: R36, dpid: 37, position: [4.686, 3.986]}
  - {name: R37, dpid: 38, position: [3.597, 7.748]}
  - {name: R38, dpid: 39, position: [0.126, 4.395]}
  - {name: R39, dpid: 40, position: [6.397, 0]}
  - {name: R40, dpid: 41, capacity: 3, cost: 1, position: [3.135, 3.417]}
  - {name: R41, dpid: 42, position: [6.452, 5.163]}
  - {name: R42, dpid: 43, position: [4.277, 9.278]}
  - {name: R43, dpid: 44, position: [1.067, 0.799]}
  - {name: R44, dpid: 45, position: [1.546, 0.418]}
  - {name: R45, dpid: 46, capacity: 5, cost: 2, position: [1.378, 3.055]}
  - {name: R46, dpid: 47, position: [7.391, 9.601]}
  - {name: R47, dpid: 48, position: [2.368, 9.003]}
  - {name: R48, dpid: 49, position: [10, 6.963]}
  - {name: R49, dpid: 50, position: [4.301, 5.368]}

# A link has its capacity in each direction.
link_defaults: {capacity: 5, cost: 1}
links:
  - {from: R0, to: R1}
  - {from: R0, to: R13}
  - {from: R0, to: R18}
  - {from: R0, to: R25}
  - {from: R0, to: R36}
  - {from: R1, to: R4}
  - {from: R1, to: R15}
  - {from: R1, to: R18}
  - {from: R1, to: R25}
  - {from: R2, to: R21}
  - {from: R2, to: R22}
  - {from: R2, to: R42}
  - {from: R3, to: R30}
  - {from: R3, to: R38}
  - {from: R3, to: R45}
  - {from: R4, to: R15}
  - {from: R4, to: R25}
  - {from: R4, to: R33}
  - {from: R4, to: R39}
  - {from: R5, to: R29}
  - {from: R5, to: R47}
  - {from: R6, to: R12}
  - {from: R6, to: R15}
  - {from: R6, to: R48}
  - {from: R7, to: R14}
  - {from: R7, to: R47}
  - {from: R8, to: R24}
  - {from: R8, to: R26}
  - {from: R8, to: R29}
  - {from: R8, to: R37}
  - {from: R9, to: R12}
  - {from: R9, to: R19}
  - {from: R9, to: R41}
  - {from: R9, to: R49}
  - {from: R10, to: R20}
  - {from: R10, to: R28}
  - {from: R10, to: R46}
  - {from: R11, to: R12}
  - {from: R11, to: R19}
  - {from: R11, to: R21}
  - {from: R11, to: R22}
  - {from: R11, to: R23}
  - {from: R11, to: R46}
  - {from: R12, to: R19}
  - {from: R12, to: R23}
  - {from: R12, to: R41}
  - {from: R12, to: R48}
  - {from: R13, to: R25}
  - {from: R13, to: R31}
  - {from: R14, to: R35}
  - {from: R14, to: R42}
  - {from: R14, to: R47}
  - {from: R15, to: R16}
  - {from: R15, to: R33}
  - {from: R16, to: R18}
  - {from: R16, to: R41}
  - {from: R17, to: R30}
  - {from: R17, to: R31}
  - {from: R17, to: R40}
  - {from: R17, to: R44}
  - {from: R17, to: R45}
  - {from: R18, to: R34}
  - {from: R18, to: R36}
  - {from: R18, to: R41}
  - {from: R19, to: R22}
  - {from: R19, to: R35}
  - {from: R20, to: R23}
  - {from: R20, to: R28}
  - {from: R20, to: R46}
  - {from: R21, to: R22}
  - {from: R21, to: R46}
  - {from: R22, to: R35}
  - {from: R22, to: R42}
  - {from: R23, to: R48}
  - {from: R24, to: R29}
  - {from: R24, to: R32}
  - {from: R24, to: R40}
  - {from: R25, to: R39}
  - {from: R26, to: R36}
  - {from: R26, to: R40}
  - {from: R26, to: R49}
  - {from: R27, to: R43}
  - {from: R28, to: R48}
  - {from: R29, to: R37}
  - {from: R30, to: R43}
  - {from: R30, to: R45}
  - {from: R31, to: R36}
  - {from: R31, to: R40}
  - {from: R32, to: R38}
  - {from: R34, to: R36}
  - {from: R34, to: R41}
  - {from: R34, to: R49}
  - {from: R35, to: R37}
  - {from: R35, to: R42}
  - {from: R36, to: R40}
  - {from: R36, to: R49}
  - {from: R37, to: R47}
  - {from: R40, to: R45}
  - {from: R43, to: R44}

functions:
  firewall: {requirement: 1}  # compute units per Mb/s
  ids: {requirement: 2}
  shaper: {requirement: 1}

services:
  web: {chain: [firewall, ids], match: {protocol: tcp, dst_port: 80}}
  video: {chain: [firewall, shaper], match: {protocol: tcp, dst_port: 1935}}

demands:
  - {from: R8, to: R36, service: web, rate: 0.2}
  - {from: R16, to: R7, service: web, rate: 0.4}
  - {from: R48, to: R28, service: web, rate: 0.4}
  - {from: R41, to: R24, service: web, rate: 0.25}
  - {from: R6, to: R31, service: web, rate: 0.2}
  - {from: R24, to: R27, service: web, rate: 0.2}
  - {from: R44, to: R28, service: web, rate: 0.3}
  - {from: R46, to: R14, service: web, rate: 0.2}
  - {from: R20, to: R1, service: web, rate: 0.2}
  - {from: R1, to: R41, service: web, rate: 0.2}
  - {from: R24, to: R43, service: web, rate: 0.25}
  - {from: R27, to: R46, service: web, rate: 0.2}
  - {from: R33, to: R14, service: web, rate: 0.4}
  - {from: R31, to: R35, service: web, rate: 0.25}
  - {from: R22, to: R14, service: web, rate: 0.25}
  - {from: R48, to: R29, service: web, rate: 0.3}
  - {from: R1, to: R26, service: web, rate: 0.2}
  - {from: R11, to: R40, service: web, rate: 0.3}
  - {from: R7, to: R47, service: video, rate: 0.3}
  - {from: R46, to: R45, service: video, rate: 0.4}
  - {from: R32, to: R42, service: video, rate: 0.25}
  - {from: R19, to: R18, service: video, rate: 0.4}
  - {from: R32, to: R25, service: video, rate: 0.2}
  - {from: R30, to: R15, service: video, rate: 0.4}
  - {from: R26, to: R42, service: video, rate: 0.25}
  - {from: R23, to: R35, service: video, rate: 0.3}
  - {from: R5, to: R28, service: video, rate: 0.2}
  - {from: R49, to: R10, service: video, rate: 0.4}
  - {from: R23, to: R31, service: video, rate: 0.2}
  - {from: R30, to: R2, service: video, rate: 0.3}

controller:
  driver: netns  # starts VNFs on the local Open vSwitch; or static, command, webhook
  ipv6: true
