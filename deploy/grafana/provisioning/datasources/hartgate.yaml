# Grafana fills in the variables from its environment.
apiVersion: 1
datasources:
  - name: hartgate
    uid: hartgate # the dashboards refer to this
    type: grafana-postgresql-datasource
    access: proxy
    editable: false
    url: $HARTGATE_DB_ADDRESS
    user: hartgate_grafana
    jsonData:
      database: hartgate # at the top level, panels break since Grafana 12.2
      sslmode: $HARTGATE_DB_SSLMODE
      postgresVersion: 1500
      timeInterval: 1s # the default of 1m would hide most samples
      maxOpenConns: 10
      maxIdleConns: 2
    secureJsonData:
      password: $HARTGATE_GRAFANA_DB_PASSWORD
