# The demo's plant. Devices get poll addresses from 1 up. One without a profile is a plain HART 5 transmitter.
reactor:
  - { tag: AT-101, descriptor: REACTOR PH, profile: memotrans-mt201 }
  - { tag: AT-102, descriptor: NEUTRALISATION, profile: stratos-pro-a411-ph }
  - { tag: PT-103, descriptor: REACTOR HEAD }
utilities:
  - { tag: AT-201, descriptor: BOILER FEED, profile: stratos-multi-e401 }
  - { tag: AT-202, descriptor: CIP RETURN, profile: stratos-pro-a201-condi }
