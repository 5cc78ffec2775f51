network:
  switch:
    - { name: left, node: "openflow:1", label: [edge] }
    - { name: mid, node: "openflow:2" }
    - { name: right, node: "openflow:3", label: [edge] }
  link:
    - { from: "left:10", to: "mid:1" }
    - { from: "mid:2", to: "right:10" }
