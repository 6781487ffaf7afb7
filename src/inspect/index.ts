export { inspector } from './inspector.js';
export type { EventMetrics, Inspector, InspectorOptions, Metrics, ModuleMetrics, MountOptions } from './types.js';
