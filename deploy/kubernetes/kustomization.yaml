# Needs an image in your registry and the Secret `seqgap`; docs/deployment.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  - name: seqgap
    newName: registry.example.org/seqgap
    newTag: 0.2.0
