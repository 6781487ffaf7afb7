<script>
  import Orders from './recipe.svelte';

  // Svelte wraps a client in a proxy when it is kept in state, as it does any plain object.
  const props = $state({});
  export const show = (given) => void Object.assign(props, given);
</script>

{#if props.status}<Orders {...props} />{/if}
