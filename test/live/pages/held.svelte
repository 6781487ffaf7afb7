<script>
  import Orders from './recipe.svelte';

  // State holds a client, as it does any plain object, behind a proxy.
  const props = $state({});
  export const show = (given) => void Object.assign(props, given);
</script>

{#if props.status}<Orders {...props} />{/if}
