// Installs core-js's structuredClone where it is missing. It exports nothing.
import './structured-clone.js';
