# For `promtool test rules`. Each proxy has a stream "default": at "bad" it has the fault, and at "fine" too little of it.
rule_files: [../../metrics/dashboard/alerts.yml]
evaluation_interval: 15s

tests:
  - interval: 15s
    input_series:
      - {series: 'up{job="mendcast", instance="bad:9464"}', values: 1x4 0x40}
      - {series: 'up{job="mendcast", instance="fine:9464"}', values: 1x37 0x2 1x4}
      - {series: 'mendcast_stream_up{stream="default", instance="bad"}', values: 1x4 0x40}
      - {series: 'mendcast_stream_up{stream="default", instance="fine"}', values: 1x37 0x2 1x4}
      - {series: 'mendcast_stream_state{stream="default", instance="bad", state="silent"}', values: 0x4 1x40}
      - {series: 'mendcast_stream_state{stream="default", instance="bad", state="frozen"}', values: 0x44}
      - {series: 'mendcast_stream_up{stream="default", instance="frozen"}', values: 0x44}
      - {series: 'mendcast_stream_state{stream="default", instance="frozen", state="frozen"}', values: 1x44}
    alert_rule_test:
      - {eval_time: 1m, alertname: MendcastDown}
      - eval_time: 10m
        alertname: MendcastDown
        exp_alerts:
          - exp_labels: {job: mendcast, instance: "bad:9464", severity: critical, suspect: proxy}
            exp_annotations: {summary: "bad:9464 does not answer; check that the proxy runs with --http."}
      - eval_time: 10m
        alertname: MendcastNoVideo
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: critical, suspect: source}
            exp_annotations: {summary: "default on bad gives no frames; the proxy's log and page say why."}

  - interval: 15s
    input_series:
      - {series: 'mendcast_packets_expected_total{stream="default", instance="bad"}', values: 0+1000x44}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="bad", cause="network"}', values: 0+50x44}
      - {series: 'mendcast_packets_late_total{stream="default", instance="bad"}', values: 0+10x44}
      - {series: 'mendcast_packets_expected_total{stream="default", instance="fine"}', values: 0+1000x44}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="fine", cause="network"}', values: 0+10x44}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="fine", cause="simulated"}', values: 0+100x44}
      - {series: 'mendcast_packets_late_total{stream="default", instance="fine"}', values: 0+10x44}
      - {series: 'mendcast_packets_healed_total{stream="default", instance="fine"}', values: 0+9x44}
      - {series: 'mendcast_packets_healed_total{stream="default", instance="bad"}', values: 0+1x44}
    alert_rule_test:
      - {eval_time: 4m, alertname: MendcastPacketLoss}
      - eval_time: 10m
        alertname: MendcastPacketLoss
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: network}
            exp_annotations: {summary: "The network loses 5% of the packets of default on bad."}
      - eval_time: 10m
        alertname: MendcastLatePackets
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: network}
            exp_annotations: {summary: "Packets of default on bad come too late to be used; raise heal_ms or reorder_ms."}

  - interval: 15s
    input_series:
      - {series: 'mendcast_packets_lost_total{stream="default", instance="bad", cause="kernel"}', values: 0+3x44}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="bad", cause="overload"}', values: 0x44}
      - {series: 'mendcast_units_rejected_total{stream="default", instance="bad", reason="overload"}', values: 0x44}
      - {series: 'mendcast_pictures_dropped_total{stream="default", instance="bad", reason="overload"}', values: 0+2x44}
      - {series: 'mendcast_output_frames_dropped_total{stream="default", instance="bad", reason="slow"}', values: 0+100x44}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="fine", cause="kernel"}', values: 0x30 500x13}
      - {series: 'mendcast_packets_lost_total{stream="default", instance="fine", cause="overload"}', values: 0x30 500x13}
      - {series: 'mendcast_units_rejected_total{stream="default", instance="fine", reason="overload"}', values: 0x44}
      - {series: 'mendcast_pictures_dropped_total{stream="default", instance="fine", reason="overload"}', values: 0x44}
      - {series: 'mendcast_output_frames_dropped_total{stream="default", instance="fine", reason="closed"}', values: 0+100x44}
    alert_rule_test:
      - eval_time: 10m
        alertname: MendcastSocketOverflow
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: proxy}
            exp_annotations: {summary: "The socket of default on bad overflows; raise net.core.rmem_max, or add cores."}
      - eval_time: 10m
        alertname: MendcastOverloaded
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: proxy}
            exp_annotations: {summary: "The proxy cannot keep up with default on bad; add cores or shards."}
      - eval_time: 10m
        alertname: MendcastSlowPlayer
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: player}
            exp_annotations: {summary: "An output of default on bad does not take its frames; check the player and the way to it."}

  - interval: 15s
    input_series:
      - {series: 'mendcast_frozen_seconds_total{stream="default", instance="bad"}', values: 0+9x44}
      - {series: 'mendcast_frames_total{stream="default", instance="bad", state="clean"}', values: 0+100x44}
      - {series: 'mendcast_frames_total{stream="default", instance="bad", state="concealed"}', values: 0+50x44}
      - {series: 'mendcast_frames_total{stream="default", instance="bad", state="inherited"}', values: 0+250x44}
      - {series: 'mendcast_frozen_seconds_total{stream="default", instance="fine"}', values: 0+1x44}
      - {series: 'mendcast_frames_total{stream="default", instance="fine", state="clean"}', values: 0+400x44}
      - {series: 'mendcast_frames_total{stream="default", instance="fine", state="inherited"}', values: 0+50x44}
    alert_rule_test:
      - {eval_time: 2m, alertname: MendcastFrozenVideo}
      - eval_time: 10m
        alertname: MendcastFrozenVideo
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: critical, suspect: network}
            exp_annotations: {summary: "default on bad stands still 60% of the time."}
      - eval_time: 10m
        alertname: MendcastDamagedVideo
        exp_alerts:
          - exp_labels: {stream: default, instance: bad, severity: warning, suspect: network}
            exp_annotations: {summary: "75% of the frames of default on bad are not exact."}
