console.log(import.meta.resolve('rail-bus'));
