# tools/release sets the variables.
name: hartgate
arch: ${ARCH}
platform: linux
version: ${DEB_VERSION}
version_schema: none
section: net
priority: optional
maintainer: hartgate maintainers <maintainers@hartgate.invalid>
license: Apache-2.0
description: |
  gateway from HART instrument loops to gRPC, REST and PostgreSQL
  It polls HART field devices through modems, serial device servers and
  HART-IP, keeps their history, and records every change made to them.
depends: [init-system-helpers, passwd, procps]
recommends: [ca-certificates]
contents:
  - { src: "${PROGRAM}", dst: /usr/bin/hartgate, expand: true, file_info: { mode: 0755 } }
  - { src: deploy/systemd/hartgate.service, dst: /usr/lib/systemd/system/hartgate.service, file_info: { mode: 0644 } }
  - { src: deploy/hartgate.yaml, dst: /etc/hartgate/hartgate.yaml, type: config|noreplace, file_info: { mode: 0644 } }
  - { src: "${DOCS}", dst: /usr/share/doc/hartgate, type: tree, expand: true }
  - { src: LICENSE, dst: /usr/share/doc/hartgate/copyright, file_info: { mode: 0644 } }
scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
  postremove: deploy/debian/postrm
