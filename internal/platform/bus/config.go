package bus

// Config holds the published configuration. It lies beside the models, where every
// service may read it and the field cannot. A signature shows that it is the operator's.
var Config = Stream{Models, "CONFIG"}

const (
	// ConfigSubjects are those of Config.
	ConfigSubjects = "config.*"
	// ConfigSubject carries the manifests, of which the last counts.
	ConfigSubject = "config.manifest"
	// ConfigPartSubject carries the pieces of the files.
	ConfigPartSubject = "config.part"
)

// ConfigReportSubject carries, in Reports, which configuration a service in one place runs.
func ConfigReportSubject(role Role, place string) string {
	return "report.config." + string(role) + "." + place
}
