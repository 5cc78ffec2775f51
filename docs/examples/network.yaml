# Ports 1 and 2 of one switch can reach each other.
node:
  - id: openflow:1
    table:
      - id: 0
        flow:
          - id: one-to-two
            priority: 10
            match: { in-port: 1 }
            instructions:
              instruction:
                - order: 0
                  apply-actions:
                    action:
                      - { order: 0, output-action: { output-node-connector: 2 } }
          - id: two-to-one
            priority: 10
            match: { in-port: 2 }
            instructions:
              instruction:
                - order: 0
                  apply-actions:
                    action:
                      - { order: 0, output-action: { output-node-connector: 1 } }
