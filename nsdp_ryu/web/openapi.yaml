# The schema named Scenario is added by openapi.py. Objects list every key that they have, and later versions may add more.
openapi: 3.1.0
info:
  title: nsdp-ryu
  version: "1"
  description: >-
    What a running controller knows. Rates are in the scenario's flow_unit, and loads and capacities in the
    units of their node or link. A token is needed only if the controller has NSDP_TOKEN set.
security: [{}, {bearer: []}, {basic: []}]

paths:
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The controller's state, its plan in figures, and what is wrong
      responses:
        "200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        <<: &errors
          "400": {$ref: "#/components/responses/BadRequest"}
          "401": {$ref: "#/components/responses/Unauthorized"}
          "403": {$ref: "#/components/responses/Forbidden"}
  /api/v1/topology:
    get:
      operationId: getTopology
      summary: Switches, links and hosts, with their loads
      responses:
        "200": {description: The topology., content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}}
        <<: *errors
  /api/v1/demands:
    get:
      operationId: listDemands
      summary: Measured demands and their routes
      parameters:
        - {name: from, in: query, description: A node's exact name., schema: {type: string}}
        - {name: to, in: query, description: A node's exact name., schema: {type: string}}
        - {name: service, in: query, description: A service's exact name; empty for plain traffic., schema: {type: string}}
        - {name: search, in: query, description: Words within those three names., schema: {type: string}}
        - {name: limit, in: query, description: Keep the first so many., schema: {type: integer, minimum: 0, maximum: 1000000000}}
      responses:
        "200":
          description: Dropped demands first and plain traffic last, and otherwise the fastest first.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Demand"}}}}
        <<: *errors
  /api/v1/plan:
    get:
      operationId: getPlan
      summary: The installed plan, as `nsdp solve --json` prints one
      responses:
        "200": {description: The plan., content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}}
        "503": {description: There is no plan yet., content: &error {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
        <<: *errors
  /api/v1/placement:
    get:
      operationId: listInstances
      summary: The VNF instances
      responses:
        "200":
          description: The instances.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Instance"}}}}
        <<: *errors
  /api/v1/events:
    get:
      operationId: listEvents
      summary: The last 500 events
      parameters:
        - name: after
          in: query
          description: Only events with a higher number.
          schema: {type: integer, minimum: 0, maximum: 1000000000000000000}
      responses:
        "200":
          description: The oldest comes first.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
        <<: *errors
  /api/v1/history:
    get:
      operationId: listSamples
      summary: Demand, cost and bound over the last ten minutes
      responses:
        "200":
          description: A sample every 2 s. The oldest comes first.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Sample"}}}}
        <<: *errors
  /api/v1/trace:
    get:
      operationId: tracePacket
      summary: What would happen to one packet
      parameters:
        - {name: from, in: query, required: true, description: An IP address or a node., schema: {type: string}, example: 10.0.1.1}
        - {name: to, in: query, required: true, description: An IP address or a node., schema: {type: string}, example: 10.0.2.1}
        - {name: protocol, in: query, description: "icmp (the default), icmpv6, tcp, udp, sctp or a number.", schema: {type: string}, example: tcp}
        - {name: src_port, in: query, description: 49152 by default., schema: &port {type: integer, minimum: 0, maximum: 65535}}
        - {name: dst_port, in: query, description: "Needed for TCP, UDP and SCTP.", schema: *port, example: 80}
        - {name: dscp, in: query, schema: {type: integer, minimum: 0, maximum: 63}}
      responses:
        "200": {description: The packet's fate., content: {application/json: {schema: {$ref: "#/components/schemas/Trace"}}}}
        <<: *errors
  /api/v1/scenario:
    get:
      operationId: exportScenario
      summary: The running network as a scenario, with its discovered links and measured demands
      responses:
        "200": {description: The scenario., content: {application/json: {schema: {$ref: "#/components/schemas/Scenario"}}}}
        <<: *errors
  /api/v1/replan:
    post:
      operationId: replan
      summary: Solve now, and move to the best plan however small the saving
      responses:
        "202": {description: A solve is due., content: &accepted {application/json: {schema: {$ref: "#/components/schemas/Accepted"}}}}
        <<: *errors
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the scenario file again. A bad file gets status 400, and the old scenario stays
      responses:
        "200": {description: The new scenario is taken., content: *accepted}
        <<: *errors
  /api/v1/openapi.json:
    get:
      operationId: getDescription
      summary: This description
      responses:
        "200": {description: An OpenAPI document., content: {application/json: {schema: {type: object}}}}
        <<: *errors
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics in Prometheus's text format
      responses:
        "200": {description: The metrics., content: {text/plain: {schema: {type: string}}}}
        <<: *errors

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: "Any name, with the token as the password."}
  responses:
    BadRequest: {description: "The request is wrong, for the reason given.", content: *error}
    Unauthorized: {description: The token is missing or wrong., content: *error}
    Forbidden: {description: "The request comes from another origin, or names another host.", content: *error}
  schemas:
    Error: {type: object, required: [error], properties: {error: &text {type: string}}}
    Accepted: {type: object, required: [accepted], properties: {accepted: {const: true}}}
    Event:
      type: object
      required: [number, time, kind, text]
      properties:
        number: &whole {type: integer, minimum: 0}
        time: &time {type: number, description: Seconds since 1970.}
        kind: *text
        text: *text
    Status:
      type: object
      required: [ready, settled, solver, flow_unit, switches, absent, links, hosts, demands, vnfs, replans, last_replan,
                 plan, faults, warnings, draining, drops, dropped, bottlenecks]
      properties:
        ready: {type: boolean, description: "There is a plan, and any rules that the switches already had are taken over."}
        settled: {type: boolean, description: "No solve, update or reload is under way."}
        solver: {enum: [stopped, starting, idle, preparing, solving, applying]}
        flow_unit: {type: number, description: Bits per second at a rate of 1.}
        switches: *whole
        absent: {type: array, items: *text, description: The scenario's nodes whose switches are not connected.}
        links: *whole
        hosts: *whole
        demands: *whole
        vnfs: *whole
        replans: *whole
        last_replan: {anyOf: [{$ref: "#/components/schemas/Event"}, {type: "null"}]}
        plan: {anyOf: [{$ref: "#/components/schemas/Appraisal"}, {type: "null"}]}
        faults: {type: array, items: *text, description: What is wrong now.}
        warnings: {type: array, items: *text, description: "What works less well than it could, or may be wrong."}
        draining: {type: array, items: {$ref: "#/components/schemas/Draining"}}
        drops: {type: array, items: {$ref: "#/components/schemas/Drop"}}
        dropped:
          type: array
          description: The demands that have no route.
          items:
            type: object
            required: [from, to, service, reason]
            properties: {from: *text, to: *text, service: &text_or_null {type: [string, "null"]}, reason: *text}
        bottlenecks: &texts {type: array, items: *text}
    Draining:
      type: object
      description: A VNF that has left the plan, and runs on for its open connections.
      required: [connections, rate, seconds_left, reason]
      properties:
        node: {type: string, description: Only in the status.}
        function: {type: string, description: Only in the status.}
        connections: {type: integer, description: Open TCP connections.}
        rate: {type: number, description: With replies.}
        seconds_left: {type: number, description: Until connection_drain has passed.}
        reason: *text
    Drop:
      type: object
      description: The packets that were dropped for one reason at one switch.
      required: [reason, node, packets, what, advice, examples, harmless, seconds_ago]
      properties:
        reason: {type: string, description: A name for programs.}
        node: *text
        packets: *whole
        what: *text
        advice: *text
        examples: *texts
        harmless: {type: boolean, description: A healthy network has such drops too.}
        seconds_ago: {type: number, description: Since the count last rose.}
    Appraisal:
      type: object
      required: [status, method, stages, origin, notes, served, cost, lower_bound, gap, solve_seconds, baseline, first_fit, upgrades]
      properties:
        status: &plan_status {enum: [feasible, partial]}
        method: *text
        stages: {type: array, items: *text, description: "The phases of the solver that ran, in order."}
        origin: {type: string, description: "Which phases found the routes of how much of the flow, in words."}
        notes: &notes {type: array, items: *text, description: "Where the method could not do as usual, and why."}
        cost: &number {type: number}
        lower_bound: *number
        gap: *number
        solve_seconds: *number
        served: {type: number, description: The share of the demand that the plan serves.}
        baseline:
          type: object
          description: Each demand in turn on its cheapest chain that has room.
          required: [served, cost, saving, reason]
          properties:
            served: &number_or_null {type: [number, "null"]}
            cost: *number_or_null
            saving: *number_or_null
            reason: {type: [string, "null"], description: Why the saving is null.}
        first_fit:
          type: object
          deprecated: true
          description: The baseline, with no cost unless there is a saving.
          required: [cost, saving, reason]
          properties: {cost: *number_or_null, saving: *number_or_null, reason: *text_or_null}
        upgrades:
          type: array
          items:
            type: object
            description: A node, or else a link.
            required: [capacity, load, price]
            properties: {node: *text, from: *text, to: *text, lane: *whole, capacity: *number, load: *number, price: *number}
    Topology:
      type: object
      required: [nodes, links, hosts]
      properties:
        nodes:
          type: array
          items:
            type: object
            required: [name, dpid, position, up, capacity, load, price]
            properties:
              name: *text
              dpid: {type: string, pattern: "^[0-9a-f]{16}$"}
              position: {type: [array, "null"], items: *number, description: Longitude and latitude.}
              up: &flag {type: boolean}
              capacity: *number
              load: *number
              price: &price {type: number, description: The saving per extra unit of capacity.}
        links:
          type: array
          description: One for each direction of a cable.
          items:
            type: object
            required: [from, to, lane, ports, up, capacity, load, price]
            properties:
              from: *text
              to: *text
              lane: {type: integer, description: Its position among parallel links.}
              ports: {type: [array, "null"], items: *whole, description: At both ends.}
              up: *flag
              capacity: *number
              load: *number
              price: *price
        hosts:
          type: array
          items: {type: object, required: [address, node, port], properties: {address: *text, node: *text, port: *whole}}
    Demand:
      type: object
      required: [from, to, service, chain, rate, reply_rate, dropped, max_delay, routes]
      properties:
        from: *text
        to: *text
        service: {type: [string, "null"], description: Null for plain traffic.}
        chain: *texts
        rate: *number
        reply_rate: *number
        dropped: {type: [string, "null"], description: Why it has no route.}
        max_delay: {type: [number, "null"], description: "Its service's bound, in milliseconds."}
        routes:
          type: array
          items:
            type: object
            required: [path, processing, lanes, delay, planned, installed, measured]
            properties:
              path: *texts
              processing: &processing {type: array, items: *whole, description: "For each function, its position in the path."}
              lanes: &wholes {type: array, items: *whole}
              delay: &delay {type: number, description: "Milliseconds, one way, over the route's links and functions."}
              planned: {type: number, description: Its share in the plan.}
              installed: {type: number, description: Its share of the buckets.}
              measured: {type: [number, "null"], description: Its share of the bytes since the group last changed.}
    Instance:
      type: object
      required: [id, node, function, units, planned_load, load, max_rate_bps, state, health, draining, mode, address, ports]
      properties:
        id: *text
        node: *text
        function: *text
        units: *number
        planned_load: *number
        load: *number
        max_rate_bps: *number_or_null
        state: {enum: [starting, ready, unreachable, failed, stopping]}
        health: {enum: [healthy, hung, unchecked]}
        draining: {anyOf: [{$ref: "#/components/schemas/Draining"}, {type: "null"}]}
        mode: {enum: [tagged, bridge, router, tap]}
        address: {type: [string, "null"], description: A NAT's own.}
        ports: {type: [object, "null"], required: [in, out], properties: {in: *whole, out: *whole}}
    Sample:
      type: object
      required: [time, demand, cost, lower_bound, replans, faults]
      properties:
        time: *time
        demand: {type: number, description: "The measured rate of all services, with replies."}
        cost: *number_or_null
        lower_bound: *number_or_null
        replans: {type: integer, description: Since the sample before.}
        faults: {type: integer, description: That arose since the sample before.}
    Trace:
      type: object
      required: [from, to, protocol, src_port, dst_port, dscp, service, chain, reply, outcome, reason, routes]
      properties:
        from: &end
          type: object
          required: [address, node, port]
          properties: {address: *text_or_null, node: *text_or_null, port: &whole_or_null {type: [integer, "null"]}}
        to: *end
        protocol: {type: [string, integer]}
        src_port: *whole_or_null
        dst_port: *whole_or_null
        dscp: *whole
        service: *text_or_null
        chain: *texts
        reply: *flag
        outcome: {enum: [installed, expected, dropped, unknown]}
        reason: *text_or_null
        routes:
          type: array
          items:
            type: object
            required: [share, delay, hops]
            properties:
              share: *number
              delay: *number
              hops:
                type: array
                items:
                  type: object
                  required: [switch, port, label, to, function, vnf]
                  properties:
                    switch: *text
                    port: *whole_or_null
                    label: *whole_or_null
                    to: *text_or_null
                    function: *text_or_null
                    vnf: *text_or_null
    Plan:
      type: object
      required: [version, status, method, cost, lower_bound, gap, solve_seconds, bottlenecks, demands, placement, nodes, links, stages]
      properties:
        version: {const: 1}
        status: *plan_status
        method: *text
        cost: *number
        lower_bound: *number
        gap: *number
        solve_seconds: *number
        bottlenecks: *texts
        demands:
          type: array
          items:
            type: object
            required: [from, to, service, rate, unserved, routes]
            properties:
              from: *text
              to: *text
              service: *text
              rate: *number
              reply_rate: *number
              unserved: *number
              least_delay: {type: number, description: Only where even the quickest route exceeds max_delay.}
              routes:
                type: array
                items:
                  type: object
                  required: [rate, path, processing, delay]
                  properties:
                    rate: *number
                    path: *texts
                    processing: *processing
                    lanes: *wholes
                    delay: *delay
        placement:
          type: array
          items:
            type: object
            required: [node, function, load, units]
            properties: {node: *text, function: *text, load: *number, units: *number}
        nodes:
          type: array
          items:
            type: object
            required: [name, load, units, price]
            properties: {name: *text, load: *number, units: *number, price: *price}
        links:
          type: array
          items:
            type: object
            required: [from, to, load, units, price]
            properties: {from: *text, to: *text, lane: *whole, load: *number, units: *number, price: *price}
        stages:
          type: array
          items:
            type: object
            required: [name, iterations, seconds, lower_bound, flow_share]
            properties: {name: *text, iterations: *whole, seconds: *number, lower_bound: *number, flow_share: *number}
        notes: *notes
